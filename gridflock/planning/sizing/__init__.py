"""Sizing by NSGA-II: which devices to buy, and how the master/slave rule should run them."""
