site_name: Poolwise
site_description: Plan pooled mass testing, and see what it will do to the epidemic.
strict: true
use_directory_urls: false
hooks: [tools/manual.py]
validation:
  nav: { omitted_files: warn }
  links: { anchors: warn, unrecognized_links: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette: { primary: blue }
extra_css: [manual.css]
markdown_extensions:
  - attr_list
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
nav:
  - index.md
  - Start in ten minutes:
      - start/programme.md
      - start/lab.md
      - start/modeller.md
  - Run a programme: [plan.md, page.md, bench.md, protocols.md]
  - Learn from your data: [prevalence.md, surveys.md, fit.md, tables.md]
  - Build a model:
      [scenario.md, programmes.md, structure.md, measures.md, optimize.md, sweep.md, delay.md]
  - Methods: [model.md, methods.md, validation.md, speed.md]
  - Reference:
      - glossary.md
      - reference/commands.md
      - reference/keys.md
      - api.md
      - reference/python.md
      - architecture.md
