"""The tables and figures of Haule and Mandal, computed anew. `scripts/paper` runs this."""
