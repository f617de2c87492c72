"""Prevalence, Ct mixtures and outbreaks, estimated from data."""
