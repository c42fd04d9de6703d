"""From named arrays and labelled tables to a Network, by their labels, their shapes and the options."""
