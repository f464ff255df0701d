"""Moving in from a store that has its own users and policies. The store is only read.

minio, ceph                 what a store holds, as `items`
minio_rules, ceph_rules     how it decides, in the terms of `translation`, which rewrites a policy to match
merge                       those items, the last import's and what is here now, made into changes
importing                   all of that, in one transaction
survey                      for `doctor`: what the store holds that s3guard does not know
"""
