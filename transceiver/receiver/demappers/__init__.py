"""Demappers: received symbols to LLRs, log P(1)/P(0). Only the modules named `block` load PyTorch."""
