"""Until `kstage.bench` imports these from `auditor`."""

from kstage.bench.auditing.auditor import audit as audit
from kstage.bench.auditing.auditor import replay as replay
