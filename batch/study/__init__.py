"""`rampwatch analyze`: the papers' analyses of one site. docs/analysis.md describes them."""
