name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:
    inputs:
      validate:
        description: A test file whose long validation to run as well

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    env:
      CHROMIUM: google-chrome # the runner has it, and Ubuntu's own Chromium is a snap
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run
        timeout-minutes: 90
      - if: inputs.validate
        env:
          TESTS: ${{ inputs.validate }}
        run: pip install -e ".[dev]" && .ci/validate "$TESTS"
