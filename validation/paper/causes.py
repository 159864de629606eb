"""The likely cause of each miss, as it stands in the tables. The page gives the evidence."""

CAUSES: dict[str, str] = {}
