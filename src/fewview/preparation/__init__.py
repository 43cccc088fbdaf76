"""From a scanner's counts to line integrals in a known geometry."""
