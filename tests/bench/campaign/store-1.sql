-- A store of version 1, with one record of each kind. Every release must open it: never edit it.
PRAGMA application_id = 1802728551;
PRAGMA user_version = 1;
CREATE TABLE records (
    key TEXT PRIMARY KEY,
    instance TEXT NOT NULL,
    task TEXT NOT NULL,
    effort REAL NOT NULL,
    kind TEXT NOT NULL,
    outcome TEXT NOT NULL,
    machine TEXT NOT NULL,
    finished TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP
);
INSERT INTO records (key, instance, task, effort, kind, outcome, machine) VALUES
('proof', 'fork', 'Z*', 9e999, 'Proof', '{"optimum": {"status": "optimal", "objective": 13.4, "lower_bound": 13.4, "plan": {"purchases": [[0, 1], [], [], [2], [], [3], []]}, "seconds": 0.01, "method": "extensive", "reason": null}, "stage_costs": [8.0, 0.0, 5.4]}', 'a machine'),
('cost', 'fork', 'boosted', 9e999, 'Cost', '{"measurement": {"mean": 14.76990479, "ci": [14.76990479, 14.76990479], "stage_costs": [10.0, 3.0, 1.76990479], "exact": true, "runs": null, "cheapest": 14.76990479, "seconds": 0.002}, "guarantee": {"bound": 6.0, "reason": "Theorem 6"}, "plan_seconds": 0.001}', 'a machine'),
('yardsticks', 'fork', 'yardsticks', 60, 'Yardsticks', '{"lp_bound": null, "perfect_information": 6.1, "evpi": 7.3, "mean_value_cost": 13.9, "vss": 0.5}', 'a machine'),
('shares', 'fork', 'Lemma 1', 9e999, 'Shares', '{"bound": 3.25}', 'a machine'),
('skipped', 'fork', 'boosted-exact', 9e999, 'Skipped', '{"reason": "it is for two stages", "lasting": true}', 'a machine'),
('failure', 'fork', 'own.py:Own', -1, 'Failure', '{"reason": "its worker died (exit status 3)"}', 'a machine');
