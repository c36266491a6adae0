"""Imported once by the process from which replicas are forked, so that each starts at once."""

import statecast.cli.commands.serve
import statecast.cli.main
import statecast.service.process
import statecast.service.stores.redis_store
from statecast.analysis.warming import warm_up

warm_up()
statecast.service.server.warm_up = lambda patience: None  # a fork inherits the loaded filters
