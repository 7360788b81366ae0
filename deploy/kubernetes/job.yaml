# One run on a cluster of its own, which the Dask Kubernetes operator removes afterwards.
# Set `image` to where you pushed yours, FOLDER, and the names of the files.
# It runs an exact plan. For windows, replace --checkpoint with --layout=windows.
# Workers take their threads and memory from their `limits`. To follow the run:
#   kubectl logs --follow xglmm-unmix-runner
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: xglmm-unmix
spec:
  job:
    spec:
      # Restarts would keep the workers up for ever over a bad input.
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
      containers:
        - name: unmix
          image: xglmm:local
          args:
            - xglmm
            - unmix
            - $(FOLDER)/scene.zarr
            - $(FOLDER)/result.zarr
            - --endmembers=$(FOLDER)/library.csv
            - --checkpoint=$(FOLDER)/checkpoint.zarr
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)
            - --wait-for-workers=2 # at most the workers' `replicas`
          env:
            - name: FOLDER
              value: s3://YOUR_BUCKET
            # This pod may start well before the scheduler's.
            - name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT
              value: 10m
          envFrom:
            - secretRef: {name: xglmm-storage, optional: true}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
  cluster:
    spec:
      scheduler:
        spec:
          securityContext:
            runAsNonRoot: true
          containers:
            - name: scheduler
              image: xglmm:local
              args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
              # The operator finds the ports by these names.
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
              resources:
                requests: {cpu: "1", memory: 2Gi}
        service:
          # Not published: a scheduler runs any code that it is sent.
          type: ClusterIP
          selector:
            dask.org/cluster-name: xglmm-unmix
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
      worker:
        replicas: 2
        spec:
          securityContext:
            runAsNonRoot: true
          containers:
            - name: worker
              image: xglmm:local
              # The operator sets DASK_WORKER_NAME and DASK_SCHEDULER_ADDRESS.
              args:
                - dask
                - worker
                - $(DASK_SCHEDULER_ADDRESS)
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=$(THREADS)
                - --memory-limit=$(MEMORY)
              env:
                - name: THREADS
                  valueFrom:
                    resourceFieldRef: {resource: limits.cpu}
                - name: MEMORY
                  valueFrom:
                    resourceFieldRef: {resource: limits.memory}
              envFrom:
                - secretRef: {name: xglmm-storage, optional: true}
              resources:
                limits: {cpu: "2", memory: 8Gi}
