"""Discrete time: the backward step, finite trees and the infinite horizon."""
