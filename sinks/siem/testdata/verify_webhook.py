"""Checks a request with the Standard Webhooks library. Arguments: SECRET HEADERS BODY."""

import json
import sys

from standardwebhooks import Webhook

secret, headers, body = sys.argv[1:]
print(Webhook(secret).verify(body, json.loads(headers))["eventId"])
