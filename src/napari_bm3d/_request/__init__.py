"""From a user's settings to one public call, and the record of it, for both front ends."""

from .lengths import Length
from .operations import ALONG_STACKS, operations_with
from .request import Call, Request
from .settings import PARAMETERS, Form, Parameter, Settings

__all__ = [
    "ALONG_STACKS",
    "PARAMETERS",
    "Call",
    "Form",
    "Length",
    "Parameter",
    "Request",
    "Settings",
    "operations_with",
]
