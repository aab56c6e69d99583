"""`diffgame schema`: the JSON Schema of specs."""

import json

from diffgame_cli.spec.parsing.json_schema import json_schema


def run() -> None:
    print(json.dumps(json_schema(), indent=2))
