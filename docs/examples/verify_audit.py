"""Verifies an exported audit trail with Python's standard library alone: python verify_audit.py trail.jsonl"""

import hashlib
import json
import sys


def digest(data: object) -> str:
    text = json.dumps(data, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    return hashlib.sha256(text.encode()).hexdigest()


head = "0" * 64
with open(sys.argv[1], encoding="utf-8") as lines:
    for number, line in enumerate(lines, 1):
        event = json.loads(line)
        stated, rows = event.pop("hash"), event.pop("rows")
        if event["id"] != number or event["previous"] != head:
            sys.exit(f"line {number} does not follow the line before it")
        if digest(event) != stated:
            sys.exit(f"line {number} does not give its hash")
        if [digest(row) for row in rows] != [record["digest"] for record in json.loads(event["records"])]:
            sys.exit(f"line {number} holds a row that was altered or removed")
        head = stated
print(f"Intact. Head: {head}")
