"""From a table of counts to a fitted scenario with its uncertainty."""
