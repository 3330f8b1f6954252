"""Workloads, experiments, the simulator, reports and speed benchmarks."""
