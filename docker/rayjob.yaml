# Needs KubeRay 1.6 or later.
# kubectl apply -f docker/rayjob.yaml
# The report stays on the claim. For an hour after the job it can be copied from the head:
# kubectl cp HEAD-POD:/results/quick quick
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: linsep-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: linsep
spec:
  entrypoint: linsep bench quick --out /results/quick
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 3600
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
      containers:
        - name: submitter
          image: &image linsep:0.1.0
          env: &env
            - name: RAY_USAGE_STATS_ENABLED
              value: "0"
            - name: RAY_USAGE_STATS_REPORT_URL
              value: disabled
  rayClusterSpec:
    rayVersion: "2.61.0"
    # The operator makes a token and gives it to every pod. It needs it too, to follow the job.
    authOptions:
      mode: token
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0"
        disable-usage-stats: "true"
      template:
        spec:
          securityContext: *user
          containers:
            - name: head
              image: *image
              env: *env
              resources: &resources
                requests: { cpu: "2", memory: 6Gi }
                limits: { cpu: "2", memory: 6Gi }
              volumeMounts:
                - &memory-mount
                  name: shared-memory
                  mountPath: /dev/shm
                - name: results
                  mountPath: /results
          volumes:
            - &memory
              name: shared-memory
              emptyDir:
                medium: Memory
                sizeLimit: 2Gi
            - name: results
              persistentVolumeClaim:
                claimName: linsep-results
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            securityContext: *user
            containers:
              - name: worker
                image: *image
                env: *env
                resources: *resources
                volumeMounts: [*memory-mount]
            volumes: [*memory]
