"""The stage that sees every byte: three integer kernels, in three engines that agree to the bit."""
