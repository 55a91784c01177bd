"""Whether the operator has paused a deployment. Prefect has a switch for the whole, and one for each schedule."""

from prefect.client.schemas.responses import DeploymentResponse


def is_paused(deployment: DeploymentResponse) -> bool:
    return deployment.paused or not any(schedule.active for schedule in deployment.schedules)
