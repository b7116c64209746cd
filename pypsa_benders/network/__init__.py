"""The only code that knows PyPSA and linopy: inputs in, arrays out, results back."""
