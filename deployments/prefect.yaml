# From this folder, at a path that the worker sees too:
#   prefect work-pool create tclplan --type process
#   prefect work-queue create control --pool tclplan --priority 1
#   prefect work-queue create analyses --pool tclplan --limit 2
#   prefect --no-prompt deploy --all
#   TCLPLAN_CONFINE=$PWD/sites prefect worker start --pool tclplan
# The worker imports the flow from the installed package, and runs it in this folder.
name: tclplan

# Releases go first, and analyses can take only two of the worker's slots.
definitions:
  plan: &plan { entrypoint: flows.planning.plan_flow, work_pool: { name: tclplan } }
  control: &control { work_pool: { name: tclplan, work_queue_name: control } }
  analysis: &analysis { work_pool: { name: tclplan, work_queue_name: analyses } }
  gainesville: &gainesville { name: gainesville, parameters: { settings_file: sites/gainesville.toml } }
  duluth: &duluth { name: duluth, parameters: { settings_file: sites/duluth.toml } }

# Each site's plan has two schedules, in UTC. The first comes five minutes before a period and plans it. The second comes
# after the period has begun and is skipped unless the first left no plan.
deployments:
  - <<: [*plan, *gainesville]
    schedules:
      - { slug: plan, cron: "55 5,11,17,23 * * *", timezone: UTC }
      - { slug: second-try, cron: "10 0,6,12,18 * * *", timezone: UTC }
  - { <<: [*control, *gainesville], entrypoint: flows.release.release_flow }
  - { <<: [*control, *gainesville], entrypoint: flows.resume.resume_flow }
  - { <<: [*analysis, *gainesville], entrypoint: flows.report.report_flow }
  - { <<: [*analysis, *gainesville], entrypoint: flows.fit.fit_flow }

  - <<: [*plan, *duluth]
    schedules:
      - { slug: plan, cron: "55 * * * *", timezone: UTC }
      - { slug: second-try, cron: "10 * * * *", timezone: UTC }
  - { <<: [*control, *duluth], entrypoint: flows.release.release_flow }
  - { <<: [*control, *duluth], entrypoint: flows.resume.resume_flow }
  - { <<: [*analysis, *duluth], entrypoint: flows.report.report_flow }
  - { <<: [*analysis, *duluth], entrypoint: flows.fit.fit_flow }
