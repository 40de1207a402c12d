"""RFQs and first orders, shared between gateways."""
