"""The page that answers: which method for my water?"""
