"""The routing moves that each transformation by size multiplies by γ too."""

from pipeline.chains._moves import Role

WITHHELD_ROUTING = {"size": [], "feedback": [Role.FEEDBACK], "paper": [Role.FEEDBACK, Role.ROUTING]}
