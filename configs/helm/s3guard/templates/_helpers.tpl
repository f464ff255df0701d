{{/* Short enough for a suffix, and for the revision label of a StatefulSet's pods. */}}
{{- define "s3guard.name" -}}
{{- ternary .Release.Name (printf "%s-s3guard" .Release.Name) (contains "s3guard" .Release.Name) | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{- define "s3guard.selector" -}}
app.kubernetes.io/name: s3guard
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "s3guard.labels" -}}
{{ include "s3guard.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* The metadata of an object that has the release's name. */}}
{{- define "s3guard.metadata" -}}
name: {{ include "s3guard.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "s3guard.labels" . | nindent 2 }}
{{- end -}}

{{/* s3guard.yaml: the user's `config`, with the keys that must agree with the pod. */}}
{{- define "s3guard.config" -}}
{{- $config := deepCopy .Values.config -}}
{{- $ops := $config.ops | default dict -}}
{{- range $key, $instead := dict "listen" "listenHost" "state" "state.kind" "tls" "tls.existingSecret" -}}
  {{- if hasKey $config $key -}}
    {{- fail (printf "the chart sets config.%s: use %s" $key $instead) -}}
  {{- end -}}
{{- end -}}
{{- if hasKey $ops "listen" -}}
  {{- fail "the chart sets config.ops.listen: use listenHost" -}}
{{- end -}}
{{- $_ := set $config "listen" (printf "%s:9000" .Values.listenHost) -}}
{{- $_ = set $config "ops" (set $ops "listen" (printf "%s:9001" .Values.listenHost)) -}}
{{- if not $config.backend.credential_chain -}}
  {{- range $key, $file := dict "access_key" "backend-access-key" "secret_key" "backend-secret-key" -}}
    {{- $_ = set $config.backend $key (get $config.backend $key | default (dict "file" $file)) -}}
  {{- end -}}
{{- end -}}
{{- if eq .Values.state.kind "postgresql" -}}
  {{- $_ = set $config "state" (dict "file" "database-url") -}}
  {{- $_ = set $config "state_key" ($config.state_key | default (dict "file" "state-key")) -}}
  {{- include "s3guard.checkSecret" (list . "config.state" $config.state) -}}
{{- else -}}
  {{- /* A folder inside the volume, which s3guard makes for its owner alone. */ -}}
  {{- $_ = set $config "state" "/var/lib/s3guard/state" -}}
{{- end -}}
{{- if .Values.tls.existingSecret -}}
  {{- $_ = set $config "tls" (dict "cert" "tls.crt" "key" "tls.key") -}}
{{- end -}}
{{- include "s3guard.findSecrets" (list . "config" $config) -}}
{{- toYaml $config -}}
{{- end -}}

{{/* Takes the root, a path and its value. Checks every secret below it, and prints nothing. */}}
{{- define "s3guard.findSecrets" -}}
{{- $root := index . 0 -}}{{- $path := index . 1 -}}{{- $node := index . 2 -}}
{{- if or (kindIs "map" $node) (kindIs "slice" $node) -}}
  {{- range $key, $value := $node -}}
    {{- $here := printf "%s.%v" $path $key -}}
    {{- if regexMatch `^config\.(state_key|backend\.(access_key|secret_key)|.*\.keys\.\d+\.secret_key|.*\.directory\.bind_password|.*\.sign_in\.client_secret)$` $here -}}
      {{- include "s3guard.checkSecret" (list $root $here $value) -}}
    {{- else -}}
      {{- include "s3guard.findSecrets" (list $root $here $value) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{- define "s3guard.checkSecret" -}}
{{- $root := index . 0 -}}{{- $path := index . 1 -}}{{- $value := index . 2 -}}
{{- if kindIs "slice" $value -}}
  {{- range $value -}}{{- include "s3guard.checkSecret" (list $root $path .) -}}{{- end -}}
{{- else if kindIs "map" $value -}}
  {{- with $value.file -}}
    {{- if hasKey $root.Values.files (base .) -}}
      {{- fail (printf "%s would be in the ConfigMap: move %s from files to the Secret" $path .) -}}
    {{- else if not (or $root.Values.secrets.existingSecret (isAbs .) (hasKey $root.Values.secrets.values .)) -}}
      {{- fail (printf "%s needs secrets.values.%s, or secrets.existingSecret" $path .) -}}
    {{- end -}}
  {{- end -}}
{{- else if not (kindIs "invalid" $value) -}}
  {{- fail (printf "%s would be in the ConfigMap: write {file: NAME}, and put NAME in the Secret" $path) -}}
{{- end -}}
{{- end -}}
