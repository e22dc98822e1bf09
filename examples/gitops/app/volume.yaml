apiVersion: refloat.dev/v1
kind: Restore
metadata:
  name: ledger
spec:
  sourceRef:
    name: prod
  backupSet: ledger
  pathMappings:
    - from: /srv/ledger
      to: /
  # On the first install there is no backup yet. An error, such as a refused token, never counts as "no backup".
  ifNoBackup: StartEmpty
  # Nobody watches a rebuild, so the app must not start on a backup that could not read some of its files.
  ifIncomplete: Fail
  target:
    populator: {}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ledger-data
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
  dataSourceRef:
    apiGroup: refloat.dev
    kind: Restore
    name: ledger
