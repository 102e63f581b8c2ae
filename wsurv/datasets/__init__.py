"""The papers' printed tables, and data simulated from their estimates."""

from wsurv.datasets.calculators import load_calculator_chart, load_calculators
from wsurv.datasets.claims import simulate_claims
from wsurv.datasets.computers import load_computers
from wsurv.datasets.fleet import simulate_fleet
from wsurv.datasets.phones import load_phones
from wsurv.datasets.sensors import load_sensors

__all__ = [
    "load_calculator_chart",
    "load_calculators",
    "load_computers",
    "load_phones",
    "load_sensors",
    "simulate_claims",
    "simulate_fleet",
]
