"""Estimate prevalence from pool results. The assay is perfect unless you say otherwise."""
