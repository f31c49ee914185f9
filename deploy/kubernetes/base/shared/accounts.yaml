apiVersion: v1
kind: ServiceAccount
metadata:
  name: fiber-searcher
automountServiceAccountToken: false
---
# Apart from the searchers' account, so that only this one need be allowed to write.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: fiber-indexer
automountServiceAccountToken: false
