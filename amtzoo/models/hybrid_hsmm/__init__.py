"""hybrid-hsmm: note chains that emit what a network, and any other transcriber, reports."""
