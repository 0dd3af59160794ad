"""Typed models, as an alternative to mappings in the study format. Their fields are the same."""

from pipeline.models._base import Initial
from pipeline.models._components._arrivals import (
    BMAP,
    MMAP,
    MMPP,
    MarkedBatch,
    Poisson,
    Renewal,
    Saturated,
)
from pipeline.models._components._classes import CustomerClass
from pipeline.models._components._destinations import Dispatch
from pipeline.models._components._distributions import (
    Coxian,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Fit,
    Gamma,
    Hyperexponential,
    Lognormal,
    PhaseType,
    Uniform,
    Weibull,
)
from pipeline.models._components._net_transition import NetTransition
from pipeline.models._components._routing import Cycle, RoutingTable, Series
from pipeline.models._components._schedule import Schedule
from pipeline.models._components._station import MSP, Station
from pipeline.models._components._station_options import Breakdowns, ByClass, Priority, ServiceBatch
from pipeline.models._kinds._coupled_processors import CoupledProcessors
from pipeline.models._kinds._fork_join import ForkJoin
from pipeline.models._kinds._markov_chain import ChainTransition, MarkovChain, Variable
from pipeline.models._kinds._network import Network
from pipeline.models._kinds._petri_net import PetriNet
from pipeline.models._kinds._polling import Bernoulli, Limited, PolledQueue, Polling
from pipeline.models._kinds._queue import Queue
from pipeline.models._kinds._shortest_queue import ShortestQueue

__all__ = [
    "BMAP",
    "MMAP",
    "MMPP",
    "MSP",
    "Bernoulli",
    "Breakdowns",
    "ByClass",
    "ChainTransition",
    "CoupledProcessors",
    "Coxian",
    "CustomerClass",
    "Cycle",
    "Deterministic",
    "Discrete",
    "Dispatch",
    "Erlang",
    "Exponential",
    "Fit",
    "ForkJoin",
    "Gamma",
    "Hyperexponential",
    "Initial",
    "Limited",
    "Lognormal",
    "MarkedBatch",
    "MarkovChain",
    "NetTransition",
    "Network",
    "PetriNet",
    "PhaseType",
    "Poisson",
    "PolledQueue",
    "Polling",
    "Priority",
    "Queue",
    "Renewal",
    "RoutingTable",
    "Saturated",
    "Schedule",
    "Series",
    "ServiceBatch",
    "ShortestQueue",
    "Station",
    "Uniform",
    "Variable",
    "Weibull",
]
