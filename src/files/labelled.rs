//! A filesystem that a user has opened is read through what it holds.

/// Makes a type a [`ReadFs`](super::ReadFs) that hands each call to its `files()`. Its label and its
/// serial number come from its `identity()`.
macro_rules! read_through_files {
    ($face:ty) => {
        const _: () = {
            use $crate::base::{Block, FileNo, Result};
            use $crate::files::{Budget, Extents, NameVisitor, ReadFs, Stat, sealed};

            impl sealed::Open for $face {
                fn label(&self) -> &str {
                    self.identity().0
                }

                fn serial(&self) -> u64 {
                    self.identity().1
                }

                fn has_symlinks(&self) -> bool {
                    self.files().has_symlinks()
                }

                fn ignores_case(&self) -> bool {
                    self.files().ignores_case()
                }

                fn has_dots(&self) -> bool {
                    self.files().has_dots()
                }

                fn is_inode_in_bad_record(&self, file: FileNo) -> bool {
                    self.files().is_inode_in_bad_record(file)
                }
            }

            impl ReadFs for $face {
                fn root(&self) -> FileNo {
                    self.files().root()
                }

                fn stat(&self, file: FileNo) -> Result<Stat> {
                    self.files().stat(file)
                }

                fn lookup(&self, directory: FileNo, name: &[u8]) -> Result<FileNo> {
                    self.files().lookup(directory, name)
                }

                fn list(
                    &self,
                    directory: FileNo,
                    budget: &mut Budget,
                    visit: NameVisitor<'_>,
                ) -> Result<()> {
                    self.files().list(directory, budget, visit)
                }

                fn extents(&self, file: FileNo, budget: &mut Budget) -> Result<Extents> {
                    self.files().extents(file, budget)
                }

                fn read_at(&self, file: FileNo, offset: u64, buffer: &mut [u8]) -> Result<usize> {
                    self.files().read_at(file, offset, buffer)
                }

                fn read_link(&self, link: FileNo) -> Result<Vec<u8>> {
                    self.files().read_link(link)
                }

                fn boot_block(&self) -> Result<Block> {
                    self.files().boot_block()
                }
            }
        };
    };
}

pub(crate) use read_through_files;
