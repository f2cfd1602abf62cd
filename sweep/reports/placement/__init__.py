"""The answer of `sweep place`, in words, tables and figures."""
