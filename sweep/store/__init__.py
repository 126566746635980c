"""The zarr store.

From the bottom up: `storage` holds files, `chunking` and `layout` say which there are, and `shards` and `metadata`
write them. A run takes a `lease` on its `target`, once `identity` has shown it to be the same study. `reading` opens a
`snapshot` as a Dataset, `results` keeps what is computed from one, and `verifying` checks every file.
"""
