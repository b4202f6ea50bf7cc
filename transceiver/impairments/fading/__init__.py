"""Fading by the tapped delay lines of 3GPP TR 38.901, §7.7.2. Its settings are the channel's."""

MODELS = ("tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e")
