"""The season file, the ledger, and the workflows that use them."""
