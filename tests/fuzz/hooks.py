"""Random requests seldom get past the first check, so most are given a good one to differ from."""

import os
import random

import schemathesis

GOOD = {"category": "Shelter", "status": "Actual", "areas": ["282103"], "text": {"ja": "開設"}}
_dice = random.Random(1)


@schemathesis.hook
def before_call(context, case, kwargs):
    if _dice.random() < 0.2:
        return
    real = {
        "id": os.environ["ALERT"],
        "document": os.environ["ALERT"],
        "button": "replay",
        "device": "key-box",
    }
    for name in real.keys() & (case.path_parameters or {}).keys():
        case.path_parameters[name] = real[name]
    if case.path.endswith(("/alerts", "/previews")) and isinstance(case.body, dict) and case.body:
        case.body = GOOD | dict(_dice.sample(sorted(case.body.items()), min(2, len(case.body))))
