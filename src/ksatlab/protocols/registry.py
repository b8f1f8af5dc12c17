"""Protocols by name. Each is the module of that name, which defines PROTOCOL."""

import importlib

from ksatlab.base.errors import InputError, suggest
from ksatlab.protocols.interface import Protocol

PROTOCOLS = ("solve", "survey", "x_satisfiability", "heating")


def find_protocol(name: str) -> Protocol:
    if name not in PROTOCOLS:
        raise InputError(f"there is no protocol '{name}'; {suggest(name, PROTOCOLS)}")
    return importlib.import_module(f"ksatlab.protocols.{name}").PROTOCOL
