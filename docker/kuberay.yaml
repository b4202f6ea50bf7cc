# A Ray cluster for KubeRay 1.6 or later, whose GPU nodes come and go with the work.
# docs/cluster.md says how to push the images and make the two secrets.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: wavesweep
spec:
  rayVersion: 2.61.0
  authOptions:
    mode: token  # KubeRay generates it, into a secret with the cluster's name
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2  # it lets a sweep see that a node is on its way
    idleTimeoutSeconds: 120
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      num-cpus: "0"
    template:
      spec:
        restartPolicy: Never
        securityContext: {runAsNonRoot: true, runAsUser: 1000}
        containers:
          - name: ray
            image: wavesweep:cpu
            envFrom:
              - secretRef: {name: wavesweep-s3}
              - secretRef: {name: wavesweep-mlflow}
            resources:
              requests: {cpu: "2", memory: 8Gi}
              limits: {cpu: "2", memory: 8Gi}
  workerGroupSpecs:
    - groupName: gpu
      replicas: 0
      minReplicas: 0
      maxReplicas: 8
      rayStartParams: {}
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, runAsUser: 1000}
          tolerations:
            - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
          containers:
            - name: ray
              image: wavesweep:cuda
              envFrom:
                - secretRef: {name: wavesweep-s3}
              resources:  # four trials, each with a core and a quarter of the GPU
                requests: {cpu: "4", memory: 12Gi, nvidia.com/gpu: "1"}
                limits: {cpu: "4", memory: 12Gi, nvidia.com/gpu: "1"}
