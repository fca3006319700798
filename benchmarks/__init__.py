"""Longer runs, and every figure of speed or memory. Run one with: python -m benchmarks.NAME"""
