"""The presets of the page "Beat the paper's momentum"."""

import re

from projects import ROOT

TEXT = (ROOT / "notebooks/beat_the_paper.md").read_text("utf-8")
PRESETS = re.findall(r"(?s)```python\n(.*?)```", TEXT)
