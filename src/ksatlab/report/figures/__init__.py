"""The figures of each analysis: a module of the same name, which defines `charts`."""
