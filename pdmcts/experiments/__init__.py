"""Experiments that judge the search: whole episodes, and single decisions beside rivals."""
