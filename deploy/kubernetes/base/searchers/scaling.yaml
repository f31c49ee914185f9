apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: fiber-searcher
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: fiber-searcher
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: 60
  behavior:
    # Every pod is busy for a while when a new version comes, and that is no reason to add more.
    scaleUp:
      stabilizationWindowSeconds: 60
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fiber-searcher
spec:
  maxUnavailable: 1
  # Pods that wait for a first build must not block the drain of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/component: searcher
