"""Trial runs that choose each rule's knobs and find the leading rule."""
