//! Ways past a failure, as values. A program words them in terms of its own options.

/// What a user could do about an [`Error`](crate::Error) or a [`Notice`](crate::Notice).
///
/// Messages give the cause and no more, because only the program knows what its options are
/// called. Later variants may carry data.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// See whether the [offset](crate::OpenOptions::offset) is right.
    CheckOffset,
    /// Give the [sector order](crate::OpenOptions::sector_order).
    GiveSectorOrder,
    /// If the image was V6, [rebuild its superblock](crate::OpenOptions::open_rebuilding).
    RebuildSuperblock,
    /// [Wait longer](crate::OpenOptions::lock_timeout) for the lock.
    WaitLonger,
    /// Keep the undo file in [another directory](crate::OpenOptions::undo_dir).
    MoveUndoFile,
    /// [Open the image for writing](crate::OpenOptions::write), which rolls the change back.
    RollBack,
    /// [Force](crate::ResizeOptions::force) the change.
    Force,
    /// [Follow symbolic links](crate::tree::HostOptions::follow_symlinks) on the host.
    FollowSymlinks,
    /// [Cut long names](crate::tree::FitOptions::truncate_names).
    TruncateNames,
    /// [Leave out](crate::tree::FitOptions::skip_unsupported) what V6 cannot hold.
    SkipUnsupported,
    /// [Give the files an owner](crate::tree::Tree::set_owner) that V6 can hold.
    SetOwner,
    /// [Repair](crate::Filesystem::repair) the image first.
    Repair,
    /// Copy the files of the image with this name into a new, standard one.
    CopyFilesOut(String),
    /// Make a new FFS from the image of this name, and lay the changes over its files.
    MakeAnew(String),
    /// Copy a file off a card, and open that.
    #[non_exhaustive]
    CopyOffCard {
        /// The name of the card's image.
        image: String,
        /// The file.
        file: CardFile,
    },
    /// Give this [offset](crate::OpenOptions::byte_offset), where a filesystem has been found.
    #[non_exhaustive]
    GiveOffset {
        /// In bytes.
        bytes: i64,
        /// What lies there, in words.
        found: String,
    },
    /// [Save](crate::Filesystem::save_as) a plain copy, which can be written.
    SavePlainCopy,
    /// End the filesystem before the [swap](crate::Builder::swap) begins.
    LeaveSwap,
    /// [Convert the line ends](crate::tree::Tree::convert_text) of text.
    ConvertText,
    /// The image is a descendant of V6, which [`open_any`](crate::OpenOptions::open_any) reads.
    OpenAny,
}

/// A file of a FAT filesystem in which a disk lies, as on the card of a hardware disk emulator.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CardFile {
    /// Where the FAT filesystem starts.
    pub byte_offset: i64,
    /// The file's path in that filesystem.
    pub path: Vec<u8>,
    /// The stretches of the card in which it lies. With more than one, no offset leads to all of it.
    pub pieces: usize,
}
