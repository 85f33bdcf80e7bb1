"""Recording a job so that it can be resumed."""
