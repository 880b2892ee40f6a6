"""Token methods: the estimate walks the graph, and only the node that holds it works."""
