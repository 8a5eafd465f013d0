"""Putting the engine's messages about a network's plain model into the network's own names."""

from __future__ import annotations

import re

from sojourn._lang.network.compiling import Compilation


def reworded(message: str, compiled: Compilation) -> str:
    """Return the message without the names of joint decisions, their choices, and the ways in which events end."""
    events = {event: move.occurrence.name for (event, _), move in compiled.moves.items()}
    for joint, within in compiled.stands_for.items():
        if f"the rule for '{joint}'" not in message:
            continue
        ruled = [name for name in within if name in compiled.ruling.rules] or within
        moment = f", once '{events[joint]}' happens" if joint in events else ""
        message = message.replace(f"the rule for '{joint}'", f"the rule for {' or '.join(map(repr, ruled))}")
        message = message.replace(f"'{joint}': rule", ", ".join(f"{name!r}: rule" for name in within))
        message = re.sub(
            r": none of its cases or probabilities applies, and the choice there is .*(?=\. To )", "", message
        )
        message = re.sub(  # Only a solved policy asks for a joint choice by name.
            r": it asks for .*",
            ", since it was solved for another network. To fall back on rules, write policy.otherwise({...}).",
            message,
        )
        message = message.replace(" in state (", f"{moment} in state (", 1)
    if stall := re.search(r"the rule for (.*?) picks nothing that is available'.*? in state (\(.*?\))", message):
        return (
            f"the rule for {stall[1]} picks nothing that is available, in state {stall[2]} or after its next event. "
            "To fall back on another, write sj.priority(first, second)."
        )
    for plain, own in events.items():
        if f"event '{plain}'" in message:
            return re.sub(r"choice '.*' of (?=event )", "", message).replace(f"event '{plain}'", f"event '{own}'")
    return message
