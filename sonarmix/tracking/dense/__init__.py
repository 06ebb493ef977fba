"""The stage that sees every byte: four integer kernels, in three engines that agree to the bit."""
