"""What labs call their columns.

A tuple holds plain names, to compare with `Column.key`. A text is a pattern for `Column.is_named`.
"""

SIZES = (
    *("poolsize", "size", "numinpool", "numberinpool", "ninpool", "samplesperpool", "groupsize"),
    *("samplesinpool", "samples", "nsamples", "numsamples", "specimens", "nspecimens", "m", "k"),
)
SINGLE_RESULT = ("result", "results", "poolresult", "testresult", "pcrresult", "outcome", "status")
"""The result of a single pool, and never a number of positive pools."""
RESULTS = (
    *SINGLE_RESULT,
    *("positive", "positives", "pos", "detected", "positivepools", "poolspositive", "x"),
    *("npositive", "numpositive", "npos", "numpos"),
)
CALLS = ("call", "labcall", "finalcall", "interpretation", "conclusion", "finalresult", "labresult")
"""The lab's verdict in words."""
COUNTS = ("count", "pools", "npools", "numpools", "numberofpools", "poolstested", "n")
"""The number of pools in a row."""
POOL_IDS = ("poolid", "poolnumber", "poolno", "poolnum", "poolname", "poolcode", "pool")
SAMPLE_IDS = (
    *("samplename", "sampleid", "sample", "samplecode", "wellname", "tube", "tubeid", "barcode"),
    *("labid", "accession", "id", "name"),
)
WELLS = ("well", "wellposition", "wellid")
PLATE_TASKS = ("task", "content", "welltype")
"""What a well is for: an unknown, a standard or a control."""
MAYBE_TASKS = ("sampletype", "type", "role")
TASKS = (*PLATE_TASKS, *MAYBE_TASKS)
TARGETS = ("targetname", "target", "detectorname", "detector", "fluor", "reporter", "dye")
"""What a well tests for."""
MAYBE_TARGETS = ("gene", "assay", "analyte", "pathogen", "virus", "disease", "test", "channel")

OF_INSTRUMENTS = ("include", "standard", "efficiency", "ctcomment")
"""Beside wells and Ct values, these mark a LightCycler's, a Mic's or a Rotor-Gene's export."""

CTS = ("ct", "cq", "cp", "cт", "poolct")
OF_RESULTS = (*RESULTS, *CALLS, *CTS)
OF_WELLS = ("samplename", "well", "task", "fluor", "targetname")
USUAL = (*SIZES, *COUNTS, *POOL_IDS, *OF_WELLS)
"""With `OF_RESULTS`, the names by which the header of a table of pools is known."""

CT = r"(^|[^a-z])(c[tqpт]|crt)($|[^a-z]|value)|cycle threshold|threshold cycle"
ABOUT_CT = (
    r"\b(sd|se|std|stdev|dev|conf|confidence|delta|auto|automatic|baseline|shift|diff|difference|"
    r"comment)\b|δ"
)
"""Statistics and settings that have "Ct" in their name."""
CONTROL = (
    r"control|ctrl|rnase|\b(rp|rnp|rpp30|ic|ipc|iac|ec|ms2|b2m|actb|18s|eav|pdv|ref|hk)\b|actin|"
    r"gapdh|globin|phhv|xeno|pmmov|bcov|housekeep|extraction|internal|reference|spike"
)
"""An internal control, as the name of a column or of a target."""
FOLLOW_UP = (
    r"retest|repeat|confirm|individual|expand|previous|expected|sequenc|isolat|cultur|sent|notif"
)
"""Results of other tests than the pool's."""
TALLY = r"\bpos|infected"
"""A number of positive pools."""
NEGATIVES = r"\bneg"
PER_POOL = r"\b(in|per) (a |each |the )?pool\b|pool ?size|size of (the |each )?pool"
CREATURES = (
    r"mosq|\b(ticks|flies|midges|insects|fleas|snails|females|individuals|specimens|samples|swabs|"
    r"people|persons|animals|birds|seeds|leaves|pooled|larvae|nymphs|adults)\b|"
    r"^(n|no|num|number|#)( of)? (tick|fly|midge|insect|female|specimen|sample|swab)"
)
"""A number of the things that are pooled."""
POOLS = r"\bpools\b|\bpool count\b|^(n|no|num|number|#) pool$|\bfreq"
TESTED = r"test|exam|screen|assay|analy[sz]|process|total|count\b|\b(n|num|number|trials)\b"
BATCH = r"\b(date|day|week|month|year|batch|plate|run|round|visit)\b"
TIME = r"\b(date|day|week|wk|month|year|yr|round|visit|woche|jahr|semana)\b|week$"
REPLICATE = r"\brep(licate)?\b|duplicate"
GIVEN_AMOUNT = r"^(standards?|std)( conc.*)?$|given conc|conc.* std"
"""A standard's known concentration."""
OF_A_TARGET = (
    r"target|patho[gk]|pat[oó]g|erreger|viru|assay|analyt|\bgenes?\b|\bagent|organism|primer"
)
OF_A_POOL = r"pool|sample|specimen|tube|vial|barcode|probe|muestra|chantillon"
STRATUM = (
    r"site|locat|place|region|area|zone|district|county|state|town|city|village|farm|herd|flock|"
    r"school|class|ward|house|plot|trap|station|habitat|roost|specie|genus|host|\b(sex|age|stage|"
    r"group|cluster|season)\b|\b(lab|by)$|gender|operator|technician|collector"
)
"""Where, or from what, a pool was taken. Positives may well gather in some values of it."""
ORDINARY = rf"{STRATUM}|{BATCH}|note|comment|remark|^amp|colou?r|flag"
"""Columns that may agree with the result, and yet say nothing against it."""
NOT_AN_AMOUNT = (
    rf"{BATCH}|{REPLICATE}|\b(id|code|by|yr|wk|age|sex|lat|lon|long|row|col|column|x|y|ph|lab)\b|"
    r"^(no|nr|#|index)$|night|trap|caught|catch|collect|zone|site|region|area|district|station|"
    r"village|farm|plot|well|rack|box|tube|barcode|temp|humid|rain|wind|elev|altit|latit|longit|"
    r"dist|volume|weight|mass|dilution|time|hour|season|days|popul|cost|zip|postal|copies|quant|"
    r"baseline|set point|position|"
    r"score|order|species|stage|class|ward|house|room|floor|operator|group|cluster|strat|\bcase\b"
)
"""Whole numbers that are neither a size nor a number of pools."""
