"""Quality of service (QoS): from the rates to a cost."""
