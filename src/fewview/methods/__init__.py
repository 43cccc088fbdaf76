"""The named methods: one module each, holding a parameter class and a recipe."""
